# Simulated data: one of three therapies, then a dose.

outcome: score
options: cluster=clinic

stage(1): blip ~ severity | tf ~ age + severity | trt(therapy) ~ severity; treatment=multi
stage(2): blip ~ response
        | quad ~ 1
        | tf ~ age + severity * therapy + response
        | trt(dose) ~ response
        ; range=c(10, 40)
        ; dose_model=gamma
