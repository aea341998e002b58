"""What unattended running needs beside the forecast: schedule, alarms, delivery and retention."""
