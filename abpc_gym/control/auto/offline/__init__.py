"""From stored samples to a model that can stand in for the plant.

The controller's evidence rewards a good prediction of the next step. If no model is exactly right, the best predictor
may drift far off when it runs by itself. So here a model is judged by its free run, which is the output-error method.

`linear` finds the best linear model, `fitting` fits any model's weights, `rests` checks where it comes to rest, and
`choice` adds nonlinear terms for as long as the samples can tell that they help.
"""
