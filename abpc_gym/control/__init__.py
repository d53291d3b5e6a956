"""The mathematics: dictionaries, estimation, prediction, solvers and the controllers. No Gymnasium."""
