"""What unattended running needs beside the forecast: what is due, health, alarms and the watchdog."""
