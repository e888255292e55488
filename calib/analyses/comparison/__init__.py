"""Which of several fits of the same data predicts best."""
