id: zakotfs_transmitter
label: Zak-OTFS Transmitter
category: '[Zak-OTFS]'
flags: [python]

parameters:
- id: profile
  label: Link profile
  dtype: raw
  default: profile
- id: modulation
  label: Modulation
  dtype: enum
  default: 4qam
  options: [bpsk, 4qam, 16qam, 64qam]
  option_labels: [BPSK, 4-QAM, 16-QAM, 64-QAM]
- id: code_rate
  label: Code rate
  dtype: enum
  default: 1/2
  options: [1/2, 2/3, 3/4, none]
  option_labels: [1/2, 2/3, 3/4, No FEC]
- id: source
  label: Input
  dtype: enum
  default: pdu
  options: [pdu, stream]
  option_labels: [PDUs, Byte stream]
- id: packet_size
  label: Packet size (bytes)
  dtype: int
  default: '500'
  hide: ${ 'none' if source == 'stream' else 'all' }
- id: queue_bytes
  label: Queue limit (bytes)
  dtype: int
  default: 2**24
  hide: ${ 'part' if source == 'pdu' else 'all' }
- id: level
  label: Level (full scale)
  dtype: real
  default: '0.8'
- id: continuous
  label: Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Bursts with length tags, 'Continuous, zero-filled']
- id: length_tag
  label: Length tag
  dtype: string
  default: '"packet_len"'
  hide: ${ 'part' if not continuous else 'all' }

inputs:
- label: bytes
  domain: stream
  dtype: byte
  hide: ${ source != 'stream' }
- domain: message
  id: in
  optional: false
  hide: ${ source != 'pdu' }

outputs:
- label: iq
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(profile, zakotfs.link.AirFormat) }
- ${ 1 <= packet_size <= 65535 }
- ${ queue_bytes >= 65535 }
- ${ 0 < level <= 1 }

templates:
  imports: from gnuradio import zakotfs
  make: |-
    zakotfs.transmitter(
        ${profile},
        modulation="${modulation}",
        code_rate="${code_rate}",
        packet_size=${ packet_size if source == 'stream' else 0 },
        queue_bytes=${queue_bytes},
        level=${level},
        continuous=${continuous},
        length_tag=${length_tag},
    )
  callbacks:
  - set_level(${level})

documentation: |
  Packets in, IQ at profile.sample_rate out. I and Q never exceed the level.

  PDUs have 1 to 65,535 bytes. Those that would overfill the queue are counted and dropped; a byte
  stream is held back instead.

  Give a Soapy sink the continuous output. UHD and Pluto sinks take the bursts.

file_format: 1
