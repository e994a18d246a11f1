// Command cmt builds, samples and decodes Coded Merkle Trees of files.
package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/internal/cli"
)

const (
	exitTooLittleData = 3
	exitFault         = 4 // a proof was written, or a bad code found
)

func main() {
	root := newRoot()
	root.SetOut(os.Stdout)
	os.Exit(cli.Execute(context.Background(), root))
}

func newRoot() *cobra.Command {
	root := &cobra.Command{Use: "cmt", Short: "Build, sample and decode Coded Merkle Trees of files"}
	root.AddCommand(encodeCommand(), sampleCommand(), eraseCommand(), decodeCommand(), verifyCommand(), paramsCommand(),
		benchCommand(), compareCommand(), auditCommand())
	return root
}
