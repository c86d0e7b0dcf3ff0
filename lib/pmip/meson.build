pmip = declare_dependency(
  dependencies: [base, crypto, pco],
  link_with: static_library('pmip', 'auth.c', 'build.c', 'parse.c', 'status.c', 'vendor.c',
    dependencies: [base, crypto]))
