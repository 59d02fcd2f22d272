from civic.cli.main import main

main()
