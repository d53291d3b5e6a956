"""The physics: no reward and no Gymnasium."""
