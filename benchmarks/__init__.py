"""Speed and accuracy, measured. Each module runs alone as `python -m benchmarks.<name>`."""
