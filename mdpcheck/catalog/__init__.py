"""The classic models, one short file each, written as a user would. `mdpcheck new FILE.py --from NAME` copies one."""
