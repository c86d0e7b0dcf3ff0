gtp = declare_dependency(dependencies: [base, pco])
