pco = declare_dependency(
  dependencies: [base, crypto],
  link_with: static_library('pco', 'pco.c', dependencies: [base, crypto]))
