from tlcd_lab.cli import main

main()
