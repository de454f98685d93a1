name: guarded
alpha: 0.01
step: 0.15 # rise with each alarm, as a share of the spread of the calibration scores' tail
burst: 3 # alarms in quick succession that can raise it
