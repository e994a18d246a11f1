package main

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/cmt/internal/lab"
	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/bytesize"
)

// A sizeList is a flag of sizes between commas.
type sizeList []bytesize.Size

func (l *sizeList) Set(text string) error {
	*l = nil
	for part := range strings.SplitSeq(text, ",") {
		var size bytesize.Size
		if err := size.Set(part); err != nil {
			return err
		}
		if size < 1 || size > 1<<30 {
			return errors.New("sizes go from 1 byte to 1GiB")
		}
		*l = append(*l, size)
	}
	return nil
}

func (l *sizeList) String() string {
	var names []string
	for _, size := range *l {
		names = append(names, strings.ReplaceAll(size.String(), " ", ""))
	}
	return strings.Join(names, ",")
}

func (*sizeList) Type() string { return "sizes" }

func sizesFlag(cmd *cobra.Command) *sizeList {
	sizes := &sizeList{1 << 20, 4 << 20, 16 << 20, 64 << 20}
	cmd.Flags().Var(sizes, "sizes", "block sizes, between commas")
	return sizes
}

// holdMemory makes the collector keep garbage from adding much to a large tree.
func holdMemory(p cmt.Params, size bytesize.Size) error {
	const tablesPerSymbol = 80 // of the code and the peeler
	layers, err := p.Layers(int(size))
	needed := int64(size)
	for _, shape := range layers {
		needed += int64(shape.N) * int64(shape.SymbolSize+tablesPerSymbol)
	}
	debug.SetMemoryLimit(max(2<<30, needed))
	return err
}

// symbolFlags lets a command choose the size of base symbols.
func symbolFlags(cmd *cobra.Command, p *cmt.Params) {
	cmd.Flags().IntVar(&p.SymbolSize, "symbol-size", p.SymbolSize, "bytes in a base symbol")
	tuned := cmd.Flags().Bool("tuned", false, fmt.Sprintf("use the tuned parameters, with symbols of %d bytes", cmt.TunedParams().SymbolSize))
	cmd.MarkFlagsMutuallyExclusive("symbol-size", "tuned")
	cmd.PreRun = func(*cobra.Command, []string) {
		if *tuned {
			p.SymbolSize = cmt.TunedParams().SymbolSize
		}
	}
}

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "bench", Short: "Time building and decoding", Args: cli.Args(),
		Long: "Time building a tree from bytes to roots, and decoding it from a random, unverified\n" +
			"60% of every layer until every hash and equation is checked. The decoder gets them\n" +
			"as lists of symbols, as in a node, and as whole layers, as in cmt decode.\n\n" +
			"Times are medians. Y is one core calling crypto/sha256 on 8 times the block, 256 bytes at a time.",
	}
	sizes, asJSON := sizesFlag(cmd), cmd.Flags().Bool("json", false, "print JSON")
	p := cmt.DefaultParams()
	symbolFlags(cmd, &p)
	cmd.RunE = withConsole(func(c *console, _ []string) error {
		cmd.PrintErrf("%d cores; %s; symbols of %d bytes\n", runtime.GOMAXPROCS(0), cmt.Kernels(), p.SymbolSize)
		if !*asJSON {
			c.printf("%9s %11s %20s %20s %20s %11s %12s\n", "size", "Y", "build", "decode symbols", "decode layers", "code set-up", "peak memory")
		}
		var timings []lab.Timing
		for _, size := range *sizes {
			if err := holdMemory(p, size); err != nil {
				return cli.Usage(err)
			}
			c.meter.Begin("timing "+size.String(), 0)
			t, err := lab.Bench(p, int(size))
			if err != nil {
				return err
			}
			inY := func(s float64) string { return orDash(s > 0, fmt.Sprintf("%.2f ms, %.2f Y", s*1e3, s/t.Yardstick)) }
			if timings = append(timings, t); !*asJSON {
				c.printf("%9v %8.2f ms %20s %20s %20s %8.0f ms %8d MiB\n",
					size, t.Yardstick*1e3, inY(t.Build), inY(t.DecodeSymbols), inY(t.Decode), t.Setup*1e3, t.Memory>>20)
			}
		}
		if *asJSON {
			return printJSON(c, timings)
		}
		return nil
	})
	return cmd
}
