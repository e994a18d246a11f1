package main

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/cmt/internal/treedir"
	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/cmt"
)

func encodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "encode FILE --out DIR", Short: "Write a file's header and every layer of its tree", Args: cli.Args("FILE"),
		Long: "Write a file's header and every layer of its tree.\n\n" +
			"FILE may be - for standard input. If DIR is -, a pipe or a device, the tree is written\n" +
			"as one stream, which decode, sample and verify take in the place of a directory.",
	}
	p, flags := cmt.DefaultParams(), cmd.Flags()
	out := flags.String("out", "", "directory to write, or - for standard output")
	symbolFlags(cmd, &p)
	flags.Float64Var(&p.Rate, "rate", p.Rate, "coding rate r: 0.125, 0.25, 0.375, 0.5 or 1")
	flags.IntVar(&p.Batch, "batch", p.Batch, "hashes in an upper symbol, q")
	flags.IntVar(&p.Roots, "roots", p.Roots, "hashes in the header, t")
	flags.Float64Var(&p.UndecodableRatio, "undecodable-ratio", p.UndecodableRatio, "α*, below which a stopping set proves a code bad")
	seed := flags.String("code-seed", "cmt", "seed of the codes")
	miscode := flags.String("miscode", "", "break the equations of the symbol at `LAYER:INDEX`, to try out proofs")
	cli.Require(cmd, "out")

	cmd.RunE = withConsole(func(c *console, args []string) error {
		data, err := c.read(args[0])
		if err != nil {
			return err
		}
		c.meter.Begin("encoding", 0)
		p.Codes = cmt.SeededCodes(*seed)
		tree, err := buildTree(p, data, *miscode)
		if err != nil {
			return cli.Usage(err)
		}
		coded := treedir.Coded{Params: p, Seed: *seed, Tree: tree}
		if c.isPipe(*out) {
			err = c.write(*out, func(ctx context.Context, w io.Writer) error { return treedir.WriteStream(ctx, w, coded, c.meter) })
		} else {
			err = c.tidily(func(ctx context.Context) error { return treedir.Write(ctx, *out, coded, c.meter) })
		}
		if err != nil {
			return err
		}
		layers := tree.Commitment().Layers()
		c.printf("encoded %d bytes into %s (layers: %d, base symbols: %d, roots: %d)\n",
			len(data), describe(*out, "standard output"), len(layers), layers[0].N, p.Roots)
		return nil
	})
	return cmd
}

func buildTree(p cmt.Params, data []byte, miscode string) (*cmt.Tree, error) {
	if miscode == "" {
		return cmt.Build(p, data)
	}
	left, right, _ := strings.Cut(miscode, ":")
	layer, layerErr := strconv.Atoi(left)
	index, indexErr := strconv.Atoi(right)
	if layerErr != nil || indexErr != nil {
		return nil, fmt.Errorf("--miscode %q is not LAYER:INDEX", miscode)
	}
	return cmt.BuildMiscoded(p, data, layer, index)
}

func eraseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "erase DIR --fraction F", Short: "Lose a share of every layer, at random", Args: cli.Args("DIR"),
	}
	fraction := cmd.Flags().Float64("fraction", 0, "share to lose, from 0 to 1")
	seed := cmd.Flags().Uint64("seed", 1, "seed of the choice")
	cli.Require(cmd, "fraction")

	cmd.RunE = withConsole(func(c *console, args []string) error {
		if !(*fraction >= 0 && *fraction <= 1) {
			return cli.Usage(fmt.Errorf("--fraction %v is not between 0 and 1", *fraction))
		}
		if isStream(args[0]) {
			return cli.Usage(fmt.Errorf("%s is not a directory, and erase changes only those", args[0]))
		}
		dir, err := c.open(args[0])
		if err != nil {
			return err
		}
		return c.tidily(func(ctx context.Context) error {
			left, err := dir.Erase(ctx, *fraction, *seed, c.meter)
			for layer, count := range left {
				c.printf("layer %d: %d of %d symbols left\n", layer, count, dir.Commitment.Layers()[layer].N)
			}
			return err
		})
	})
	return cmd
}
