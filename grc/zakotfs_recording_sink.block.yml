id: zakotfs_recording_sink
label: Zak-OTFS Recording Sink
category: '[Zak-OTFS]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: ''
- id: profile
  label: Link profile
  dtype: raw
  default: profile
- id: format
  label: Format
  dtype: enum
  default: None
  hide: part
  options: [None, '"cf32"', '"cs16"', '"cs8"', '"cu8"']
  option_labels: [By the name, cf32, cs16, cs8, cu8]
- id: frequency
  label: Center frequency (Hz)
  dtype: raw
  default: None
  hide: part
- id: length_tag
  label: Length tag
  dtype: string
  default: '"packet_len"'
  hide: part

inputs:
- label: iq
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(profile, zakotfs.link.AirFormat) }

templates:
  imports: from gnuradio import zakotfs
  make: |-
    zakotfs.recording_sink(
        ${path},
        ${profile},
        format=${format},
        frequency=${frequency},
        length_tag=${length_tag},
    )

documentation: |
  Writes NAME.sigmf-data with its metadata, or a raw file such as NAME.cs8. Length tags become
  annotations. The file takes its name when the flowgraph stops.

file_format: 1
