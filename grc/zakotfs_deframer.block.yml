id: zakotfs_deframer
label: Zak-OTFS Deframer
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

inputs:
- label: symbols
  domain: stream
  dtype: complex
- label: grids
  domain: stream
  dtype: complex
- label: taps
  domain: stream
  dtype: complex
- label: noise
  domain: stream
  dtype: float
- label: records
  domain: stream
  dtype: f64

outputs:
- domain: message
  id: out
  optional: true
- domain: message
  id: frames
  optional: true

asserts:
- ${ isinstance(profile, zakotfs.link.AirFormat) }

templates:
  imports: from gnuradio import zakotfs
  make: |-
    zakotfs.deframer(
        ${profile},
        estimator="${estimator}",
        equalizer="${equalizer}",
    )

documentation: |
  The Receiver's last stage. It decodes the Equalizer's symbols and checks them. The grids, taps and
  noise power let it try a failed frame again. Give the estimator and the equalizer
  profile.frame_pilot and profile.bounds.

file_format: 1
