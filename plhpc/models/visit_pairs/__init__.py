"""What the models that pair a subject's visits have in common.

`pairs` lists the pairs a batch at a time, `sums` turns each pair's derivatives into scores and a
Hessian, `times` checks the visit times, and `wording` names subjects in messages. Only `loops` is
compiled, and it is imported late.
"""
