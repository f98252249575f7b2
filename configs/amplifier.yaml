# Size a two-stage CMOS op-amp with ngspice: the most bandwidth for the least power.
# See docs/examples/amplifier.md.
parameters:
  tail_current: {low: 5, high: 200, log: true}     # uA, first stage
  output_current: {low: 50, high: 1000, log: true} # uA, second stage
  input_width: {low: 2, high: 100, log: true}      # um
  output_width: {low: 50, high: 500, log: true}    # um
  length: {low: 0.25, high: 0.8, log: true}        # um, of every transistor
  compensation: {low: 0.5, high: 8, log: true}     # pF
require: ["output_current * length / output_width <= 5"]  # or the output stage has no headroom
objectives:
  power: {goal: minimize, reference: 2.2}    # mW
  bandwidth: {goal: maximize, reference: 0}  # MHz
constraints:
  gain: {min: 75}          # dB
  phase_margin: {min: 60}  # degrees
  distortion: {max: -60}   # dB
tasks:  # With no costs given, they are learnt from the run times.
  dc:
    command: [ngspice, -b, -n, amplifier/dc.cir]
    templates: [amplifier/opamp.cir]
    files: [amplifier/dc.cir, amplifier/models.lib]
    outputs: [power]
    timeout: 1m
  ac:
    command: [ngspice, -b, -n, amplifier/ac.cir]
    templates: [amplifier/opamp.cir]
    files: [amplifier/ac.cir, amplifier/models.lib]
    outputs: [bandwidth, gain, phase_margin]
    timeout: 1m
  transient:
    command: [ngspice, -b, -n, amplifier/transient.cir]
    templates: [amplifier/opamp.cir]
    files: [amplifier/transient.cir, amplifier/models.lib]
    outputs: [distortion]
    timeout: 1m
start:  # a first guess that meets the constraints
  - {tail_current: 15, output_current: 200, input_width: 8, output_width: 100, length: 0.4, compensation: 1}
budget: {evaluations: 150}
noise: none
