from crftool.cli.main import main

main()
