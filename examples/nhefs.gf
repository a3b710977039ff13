# Does quitting smoking change weight, and more so for heavier smokers?

outcome: wt82_71

stage(1): blip ~ smokeintensity
        | tf ~ sex + race + age + I(age^2) + smokeintensity + smokeyrs + wt71
        | trt(qsmk) ~ sex + race + age + I(age^2) + factor(education) + smokeintensity
            + I(smokeintensity^2) + smokeyrs + I(smokeyrs^2) + factor(exercise) + factor(active)
            + wt71 + I(wt71^2)
