# Simulated data. Fewer symptoms are better.

outcome: qids_end
options: goal=min; select=all

stage(1): blip ~ q1 + s1 + p1 | tf ~ q1 + s1 + p1 | trt ~ p1
stage(2): blip ~ q2 + s2 | tf ~ q2 + s2 + p2 + a1 | trt ~ p2; when=entered2 == 1
