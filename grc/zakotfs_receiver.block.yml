id: zakotfs_receiver
label: Zak-OTFS Receiver
category: '[Zak-OTFS]'
flags: [python]

parameters:
- id: profile
  label: Link profile
  dtype: raw
  default: profile
- id: estimator
  label: Estimator
  dtype: enum
  default: wiener
  options: [cross_ambiguity, wiener, lmmse]
  option_labels: [Cross-ambiguity, Wiener, LMMSE]
- id: equalizer
  label: After a bad CRC
  dtype: enum
  default: ep
  options: [ep, mmse]
  option_labels: [Retry with EP, MMSE only]
- id: max_carrier_offset
  label: Max carrier offset (Hz)
  dtype: real
  default: 150e3
  hide: part
- id: false_alarm
  label: False alarm probability
  dtype: real
  default: 1e-6
  hide: part

inputs:
- label: iq
  domain: stream
  dtype: complex

outputs:
- label: symbols
  domain: stream
  dtype: complex
  optional: true
- label: taps
  domain: stream
  dtype: complex
  optional: true
- domain: message
  id: out
  optional: true
- domain: message
  id: frames
  optional: true

asserts:
- ${ isinstance(profile, zakotfs.link.AirFormat) }
- ${ 0 <= max_carrier_offset <= profile.waveform.bandwidth / 2 }
- ${ 0 < false_alarm <= 1 }

templates:
  imports: from gnuradio import zakotfs
  make: |-
    zakotfs.receiver(
        ${profile},
        estimator="${estimator}",
        equalizer="${equalizer}",
        max_carrier_offset=${max_carrier_offset},
        false_alarm=${false_alarm},
    )

documentation: |
  Unknown IQ at profile.sample_rate in, checked PDUs out. It learns modulation and code rate from each
  frame.

  A PDU's metadata has snr_db, evm, carrier_offset_hz, delay_spread_s, doppler_spread_hz, level_dbfs
  and sample_index. The port frames has the same for every detected frame, with its status: ok,
  bad_header or bad_crc.

  The symbols and taps are for plotting.

file_format: 1
