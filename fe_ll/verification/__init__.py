"""Published cases: the experiments of Cheng and Shen's paper, and the standard problems."""
