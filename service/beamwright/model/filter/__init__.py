"""Linear-phase FIR filters: problems, responses, certification and shift-add circuits."""
