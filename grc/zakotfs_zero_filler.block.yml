id: zakotfs_zero_filler
label: Zak-OTFS Zero Filler
category: '[Zak-OTFS]'
flags: [python]

parameters:
- id: profile
  label: Link profile
  dtype: raw
  default: profile

inputs:
- label: frames
  domain: stream
  dtype: complex

outputs:
- label: iq
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(profile, zakotfs.link.AirFormat) }

templates:
  imports: from gnuradio import zakotfs
  make: zakotfs.zero_filler(${profile})

documentation: |
  The Transmitter's last stage in continuous mode: it sends zeros whenever no frame is ready. A radio
  or a Throttle must set its pace.

file_format: 1
