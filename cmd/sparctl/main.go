// Command sparctl calls the JSON-RPC methods of a running spard.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/internal/base/source"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

type options struct {
	target
	wallet                                         string
	named, stdin, stdinPassword, generate, getInfo bool
}

func main() { cli.Main(newCommand(os.Args[1:])) }

func newCommand(args []string) *cobra.Command {
	var o options
	root := &cobra.Command{
		Use: "sparctl [flags] METHOD [ARGS...]", Short: "Call a JSON-RPC method of a running spard",
		Long: "Call a JSON-RPC method of a running spard. 'sparctl help' lists the node's methods.\n\n" +
			"Without flags it finds the node under ~/.spar, a full node first. As in bitcoin-cli, a flag may have one dash.\n" +
			"Each flag is also an environment variable, such as SPAR_DATADIR.",
		Args: cobra.ArbitraryArgs,
		RunE: cli.Run(o.run),
	}
	flags := root.Flags()
	o.addFlags(flags)
	flags.StringVar(&o.wallet, "rpcwallet", "", "send the call to the wallet of this `name`")
	flags.BoolVar(&o.named, "named", false, "take arguments as NAME=VALUE")
	flags.BoolVar(&o.stdin, "stdin", false, "read further arguments from standard input, one on each line")
	flags.BoolVar(&o.stdinPassword, "stdinrpcpass", false, "read the RPC password from the first line of standard input")
	flags.BoolVar(&o.generate, "generate", false, "mine blocks to a new address of the wallet; the arguments are [nblocks] [maxtries]")
	flags.BoolVar(&o.getInfo, "getinfo", false, "sum up the chain, the connections and the wallets")
	root.InitDefaultHelpFlag()
	root.ValidArgsFunction = o.complete
	root.SetOut(os.Stdout)
	switch {
	case len(args) > 0 && args[0] == "completion": // cobra adds it only beside other commands
		root.InitDefaultCompletionCmd(args...)
	case len(args) > 0 && strings.HasPrefix(args[0], cobra.ShellCompRequestCmd):
	default:
		args = normalise(flags, args)
	}
	root.SetArgs(args)
	return root
}

func (o *options) run(cmd *cobra.Command, args []string) error {
	if err := source.New(cmd.Flags()).Environment("SPAR_"); err != nil {
		return cli.Usage(err)
	}
	args, err := o.readInput(cmd.InOrStdin(), args)
	if err != nil {
		return err
	}
	if err := o.check(args); err != nil {
		return cli.Usage(err)
	}
	ctx := cmd.Context()
	client, err := o.connect(ctx)
	if err != nil {
		return err
	}
	oneWallet := cmd.Flags().Changed("rpcwallet") // the empty name is a wallet's too
	if oneWallet {
		client = client.ForWallet(o.wallet)
	}
	var result json.RawMessage
	switch {
	case o.getInfo:
		result, err = summarise(ctx, client, oneWallet)
	case o.generate:
		result, err = generate(ctx, client, args)
	default:
		result, err = call(ctx, client, args[0], args[1:], o.named)
	}
	if err != nil {
		return err
	}
	// A reader such as head has had all that it wants.
	if err := show(cmd.OutOrStdout(), result); !errors.Is(err, syscall.EPIPE) {
		return err
	}
	return nil
}

func (o *options) check(args []string) error {
	switch {
	case o.getInfo && o.generate:
		return errors.New("give only one of -getinfo and -generate")
	case o.getInfo && len(args) > 0:
		return errors.New("-getinfo takes no arguments")
	case o.generate:
		return checkGenerate(args)
	case !o.getInfo && len(args) == 0:
		return errors.New("missing argument METHOD; 'sparctl help' lists the methods, and 'sparctl --help' the flags")
	}
	return nil
}

// show prints a string bare, and nothing for null.
func show(w io.Writer, result json.RawMessage) error {
	var text string
	switch {
	case string(result) == "null":
		return nil
	case json.Unmarshal(result, &text) == nil:
		_, err := fmt.Fprintln(w, text)
		return err
	}
	return cli.PrintJSON(w, result)
}

// complete offers the methods of the running node.
func (o *options) complete(cmd *cobra.Command, args []string, _ string) (methods []string, _ cobra.ShellCompDirective) {
	if client, err := o.locate(cmd.Context()); err == nil && len(args) == 0 {
		usages, _ := rpc.Call[string](cmd.Context(), client, "help")
		for usage := range strings.Lines(usages) {
			methods = append(methods, strings.Fields(usage)[0])
		}
	}
	return methods, cobra.ShellCompDirectiveNoFileComp
}
