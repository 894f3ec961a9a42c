from capsettle.cli.main import main

main()
