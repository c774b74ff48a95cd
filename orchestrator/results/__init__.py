"""What a run leaves behind: metrics, a verdict, a result folder and plots."""
