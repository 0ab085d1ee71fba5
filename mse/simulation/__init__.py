"""The closed loop, a job, and its batches with their retries."""
