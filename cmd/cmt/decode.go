package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/cmt/internal/treedir"
	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/atomicfile"
)

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "decode DIR --out FILE", Short: "Rebuild the file, or prove that it cannot be", Args: cli.Args("DIR"),
		Long: "Rebuild the file from the symbols that are left.\n\n" +
			"Exit codes: 0 decoded, 3 too little data, 4 a proof was written instead.",
	}
	out := cmd.Flags().String("out", "", "file to write")
	proof := cmd.Flags().String("proof", "", "where to write a proof (default FILE.proof)")
	cli.Require(cmd, "out")

	cmd.RunE = cli.Run(func(cmd *cobra.Command, args []string) error {
		dir, err := treedir.Open(args[0])
		if err != nil {
			return err
		}
		tree, damaged, failure := dir.Decode()
		if damaged > 0 {
			cmd.PrintErrf("cmt: left out %d symbols that do not match their hashes\n", damaged)
		}
		if failure == nil {
			if err := atomicfile.Write(*out, tree.Data(), 0o644); err != nil {
				return err
			}
			cmd.Printf("decoded %d bytes into %s\n", len(tree.Data()), *out)
			return nil
		}
		path := cmp.Or(*proof, *out+".proof")
		switch written, err := treedir.WriteProof(path, failure); {
		case err != nil:
			return err
		case written:
			cmd.Println(path)
			return cli.Exit(exitFault, fmt.Errorf("proof written to %s: %w", path, failure))
		case errors.Is(failure, cmt.ErrMissing):
			return cli.Exit(exitTooLittleData, fmt.Errorf("too little data: %w", failure))
		}
		return failure
	})
	return cmd
}

func verifyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "verify DIR PROOF", Short: "Check a proof against the header alone", Args: cli.Args("DIR", "PROOF"),
		RunE: cli.Run(func(cmd *cobra.Command, args []string) error {
			dir, err := treedir.Open(args[0])
			if err != nil {
				return err
			}
			finding, err := dir.VerifyProof(args[1])
			if err != nil {
				return fmt.Errorf("%s proves nothing: %w", args[1], err)
			}
			cmd.Println("valid proof of", finding)
			return nil
		}),
	}
}
