gtp = declare_dependency(
  dependencies: [base, pco],
  link_with: static_library('gtp',
    'answers.c', 'build.c', 'cause.c', 'filter.c', 'message.c', 'parse.c', 'tft.c', 'values.c',
    dependencies: [base, xxhash]))
