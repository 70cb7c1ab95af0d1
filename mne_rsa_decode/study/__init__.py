"""A folder of subjects: finding their files, and analysing them one by one."""
