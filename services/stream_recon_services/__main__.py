from stream_recon_services._cli import main

if __name__ == "__main__":
    main()
