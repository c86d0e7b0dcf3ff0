anchor_epc = declare_dependency(
  dependencies: [session, pco],
  link_with: static_library('anchor_epc', 'epc.c', dependencies: [session, pco]))
