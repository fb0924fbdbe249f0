# The command sets that ship with Beamwright. A target's own `profiles` have the same form.

keysight-pna:
  setup:
    - "CALC1:PAR:EXT 'beamwright','S21'"
    # After the first time the name exists, which is an error that does no harm.
    - "*CLS"
    - "CALC1:PAR:SEL 'beamwright'"
    - "SENS1:SWE:TYPE LIN"
    - "FORM REAL,64"
    - "FORM:BORD SWAP"
    - "TRIG:SOUR IMM"
  sweep:
    - "SENS1:SWE:POIN {points}"
    - "SENS1:FREQ:STAR {start_hz}"
    - "SENS1:FREQ:STOP {stop_hz}"
  trigger: "SENS1:SWE:MODE SING"
  data: "CALC1:DATA? SDATA"
  wait: "*OPC?"
  errors: "SYST:ERR?"
  min_hz: 10e6

# Mini-Circuits RC4DAT. `max` is that of the RC4DAT-6G-95; lower it for another model.
rc4dat:
  termination: crlf
  set: ":CHAN:{channel}:SETATT:{value}"
  get: ":CHAN:{channel}:ATT?"
  done: "1"
  clamped: "2"
  channels: 4
  step: 0.25
  max: 95
