package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/cmt/internal/treedir"
	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/cmt"
)

// pipedProof is where a proof goes if the data were to go down a pipe, whose reader would
// take the proof for them.
const pipedProof = "cmt.proof"

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "decode DIR --out FILE", Short: "Rebuild the file, or prove that it cannot be", Args: cli.Args("DIR"),
		Long: "Rebuild the file from the symbols that are left. Damage to the tree's files counts as lost symbols.\n" +
			"DIR may also be a stream that encode wrote: a file, a pipe, or - for standard input.\n\n" +
			"Exit codes: 0 decoded, 3 too little data, 4 a proof was written instead.",
	}
	out := cmd.Flags().String("out", "", "file to write, or - for standard output")
	proofPath := cmd.Flags().String("proof", "", "where to write a proof (default FILE.proof, or "+pipedProof+" if FILE is a pipe)")
	cli.Require(cmd, "out")

	cmd.RunE = withConsole(func(c *console, args []string) error {
		c.reserve(*out)
		dir, err := c.open(args[0])
		if err != nil {
			return err
		}
		tree, failure := dir.Decode(c.meter)
		switch proof := treedir.Proof(failure); {
		case failure == nil:
			if err := c.writeBytes(*out, tree.Data()); err != nil {
				return err
			}
			c.printf("decoded %d bytes into %s\n", len(tree.Data()), describe(*out, "standard output"))
			return nil
		case proof != nil:
			path := cmp.Or(*proofPath, *out+".proof")
			if *proofPath == "" && c.isPipe(*out) {
				path = pipedProof
			}
			if err := c.writeBytes(path, proof); err != nil {
				return errors.Join(failure, err)
			}
			c.printf("%s\n", path)
			return cli.Exit(exitFault, fmt.Errorf("proof written to %s: %w", describe(path, "standard output"), failure))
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
		RunE: withConsole(func(c *console, args []string) error {
			dir, err := c.open(args[0])
			if err != nil {
				return err
			}
			proof, err := c.read(args[1])
			if err != nil {
				return err
			}
			finding, err := dir.VerifyProof(proof)
			if err != nil {
				return fmt.Errorf("%s proves nothing: %w", describe(args[1], "standard input"), err)
			}
			c.printf("valid proof of %s\n", finding)
			return nil
		}),
	}
}
