// Command spard runs a SPAR full node, light node or local test network.
package main

import (
	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/internal/cli"
)

func main() {
	root := &cobra.Command{Use: "spard", Short: "A Bitcoin-style node whose light nodes need not trust miners"}
	root.AddCommand(fullCommand(), lightCommand(), devnetCommand())
	cli.Main(root)
}
