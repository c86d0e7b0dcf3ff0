executable('gtp-fields', 'gtp_fields.c', dependencies: gtp)
