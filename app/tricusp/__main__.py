from tricusp.cli.main import main

main()
