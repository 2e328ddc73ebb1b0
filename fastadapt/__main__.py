from fastadapt.cli import main

main()
