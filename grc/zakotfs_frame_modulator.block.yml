id: zakotfs_frame_modulator
label: Zak-OTFS Frame Modulator
category: '[Zak-OTFS]'
flags: [python]

parameters:
- id: profile
  label: Link profile
  dtype: raw
  default: profile
- id: level
  label: Level (full scale)
  dtype: real
  default: '0.8'
- id: length_tag
  label: Length tag
  dtype: string
  default: '"packet_len"'
  hide: part

inputs:
- label: symbols
  domain: stream
  dtype: complex

outputs:
- label: iq
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(profile, zakotfs.link.AirFormat) }
- ${ 0 < level <= 1 }

templates:
  imports: from gnuradio import zakotfs
  make: zakotfs.frame_modulator(${profile}, level=${level}, length_tag=${length_tag})
  callbacks:
  - set_level(${level})

documentation: |
  The Transmitter's second stage: the Framer's symbols in, frames with preamble and pilot out. An
  empty length tag adds none.

file_format: 1
