// Command sparctl calls the JSON-RPC methods of a running spard.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/source"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

type options struct {
	dataDir, network, address, user, password string
}

func main() {
	var o options
	root := &cobra.Command{
		Use: "sparctl [flags] METHOD [ARGS...]", Short: "Call a JSON-RPC method of a running spard",
		Long: "Call a JSON-RPC method of a running spard. 'sparctl help' lists the node's methods.\n\n" +
			"Without flags it finds the node under ~/.spar, a full node first.\nEach flag is also an environment variable, such as SPAR_DATADIR.",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("missing argument METHOD")
			}
			return nil
		},
		RunE: cli.Run(o.call),
	}
	flags := root.Flags()
	flags.StringVar(&o.dataDir, "datadir", "", "the node's data `directory`, which holds its address and cookie")
	flags.StringVar(&o.network, "network", "", "look only for a node of the network with this `name` or file")
	flags.StringVar(&o.address, "rpcconnect", "", "the node's RPC `host:port`")
	flags.StringVar(&o.user, "rpcuser", "", "RPC user, in place of the cookie")
	flags.StringVar(&o.password, "rpcpass", "", "RPC password")
	// Cobra adds its completion command only beside other commands.
	if len(os.Args) > 1 && os.Args[1] == "completion" {
		root.InitDefaultCompletionCmd(os.Args[1:]...)
	}
	root.ValidArgsFunction = o.complete
	root.SetOut(os.Stdout)
	cli.Main(root)
}

func (o *options) call(cmd *cobra.Command, args []string) error {
	if err := source.New(cmd.Flags()).Environment("SPAR_"); err != nil {
		return cli.Usage(err)
	}
	client, err := o.client(cmd.Context())
	if err != nil {
		return err
	}
	params := []json.RawMessage{}
	for _, arg := range args[1:] {
		params = append(params, parameter(arg))
	}
	results, err := rpc.Batch[json.RawMessage](cmd.Context(), client, args[0], [][]json.RawMessage{params})
	if err != nil {
		return err
	}
	var text string
	switch result := results[0]; {
	case string(result) == "null":
		return nil
	case json.Unmarshal(result, &text) == nil:
		cmd.Println(text)
		return nil
	default:
		return cli.PrintJSON(cmd.OutOrStdout(), result)
	}
}

// complete offers the methods of the running node.
func (o *options) complete(cmd *cobra.Command, args []string, _ string) (methods []string, _ cobra.ShellCompDirective) {
	if client, err := o.client(cmd.Context()); err == nil && len(args) == 0 {
		usages, _ := rpc.Call[string](cmd.Context(), client, "help")
		for usage := range strings.Lines(usages) {
			methods = append(methods, strings.Fields(usage)[0])
		}
	}
	return methods, cobra.ShellCompDirectiveNoFileComp
}

// parameter takes an argument as JSON if it is JSON, and as a string otherwise. A
// hash is a string even when it has only digits.
func parameter(arg string) json.RawMessage {
	if _, err := config.ParseHash(arg); err != nil && json.Valid([]byte(arg)) {
		return json.RawMessage(arg)
	}
	quoted, _ := json.Marshal(arg) // a string always encodes
	return quoted
}

func (o *options) client(ctx context.Context) (*rpc.Client, error) {
	if (o.user == "") != (o.password == "") {
		return nil, cli.Usage(errors.New("--rpcuser and --rpcpass go together"))
	}
	client, err := o.discover(ctx)
	if o.user == "" && err != nil {
		return nil, err
	}
	if err != nil {
		client = &rpc.Client{Address: config.Defaults(config.Full).RPCListen}
	}
	if client.Address = cmp.Or(o.address, client.Address); o.user != "" {
		client.Credentials = rpc.Credentials(o.user + ":" + o.password)
	}
	return client, nil
}

func (o *options) discover(ctx context.Context) (*rpc.Client, error) {
	if o.dataDir != "" {
		return rpc.Discover(o.dataDir)
	}
	if config.IsNetworkFile(o.network) {
		network, err := config.LoadNetwork(o.network)
		if err != nil {
			return nil, err
		}
		o.network = network.Name
	}
	for _, role := range []config.Role{config.Full, config.Light} {
		pattern, err := config.DefaultDataDir(cmp.Or(o.network, "*"), role)
		if err != nil {
			return nil, err
		}
		dirs, _ := filepath.Glob(pattern) // a bad pattern finds nothing
		for _, dir := range dirs {
			client, err := rpc.Discover(dir)
			if err != nil || o.address != "" && o.address != client.Address {
				continue
			}
			// A node that crashed has left its files behind.
			if _, err := rpc.Call[int](ctx, client, "uptime"); err == nil {
				return client, nil
			}
		}
	}
	return nil, errors.New("found no running node under ~/.spar; give --datadir, or --rpcconnect with --rpcuser and --rpcpass")
}
