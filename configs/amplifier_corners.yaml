# The op-amp of amplifier.yaml, which must now work from -40 to 125 °C and with its supply 10% off.
# See docs/examples/amplifier-corners.md.
parameters:
  tail_current: {low: 5, high: 200, log: true, unit: uA}
  output_current: {low: 50, high: 1000, log: true, unit: uA}
  input_width: {low: 2, high: 100, log: true, unit: um}
  output_width: {low: 50, high: 500, log: true, unit: um}
  length: {low: 0.25, high: 0.8, log: true, unit: um}
  compensation: {low: 0.5, high: 8, log: true, unit: pF}
require: ["output_current * length / output_width <= 5"]  # or the output stage has no headroom
cases: {celsius: [-40, 27, 125], supply: [1.62, 1.8, 1.98]}  # nine corners
objectives:
  power: {goal: minimize, over: worst, reference: 2.4, unit: mW}
  bandwidth: {goal: maximize, over: worst, reference: 0, unit: MHz}
constraints:  # in every corner
  gain: {min: 70, unit: dB}
  phase_margin: {min: 60, unit: degrees}
tasks:
  corner:
    command: [ngspice, -b, -n, amplifier/corner.cir]
    templates: [amplifier/corner.cir, amplifier/opamp.cir]
    files: [amplifier/models.lib]
    timeout: 1m
start:
  - {tail_current: 15, output_current: 200, input_width: 8, output_width: 100, length: 0.4, compensation: 1}
budget: {evaluations: 90}
noise: none
