// Command sparctl calls the JSON-RPC methods of a running spard.
package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/internal/cli"
	"github.com/spar-node/spar/internal/config"
	"github.com/spar-node/spar/internal/node/rpc"
)

type options struct {
	dataDir, network, address, user, password string
}

func main() {
	var o options
	root := &cobra.Command{
		Use: "sparctl [flags] METHOD [ARGS...]", Short: "Call a JSON-RPC method of a running spard",
		Long: "Call a JSON-RPC method of a running spard. 'sparctl help' lists the node's methods.\n\n" +
			"Without flags it finds the node in the default data directory, the full node first.",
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
	flags.StringVar(&o.network, "network", "regtest", "the network whose default data directories to look in")
	flags.StringVar(&o.address, "rpcconnect", "", "the node's RPC `host:port`")
	flags.StringVar(&o.user, "rpcuser", "", "RPC user, in place of the cookie")
	flags.StringVar(&o.password, "rpcpass", "", "RPC password")
	root.SetOut(os.Stdout)
	cli.Main(root)
}

func (o *options) call(cmd *cobra.Command, args []string) error {
	client, err := o.client()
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

// parameter takes an argument as JSON if it is JSON, and as a string otherwise. A
// hash is a string even when it has only digits.
func parameter(arg string) json.RawMessage {
	if _, err := config.ParseHash(arg); err != nil && json.Valid([]byte(arg)) {
		return json.RawMessage(arg)
	}
	quoted, _ := json.Marshal(arg) // a string always encodes
	return quoted
}

func (o *options) client() (*rpc.Client, error) {
	if (o.user == "") != (o.password == "") {
		return nil, cli.Usage(errors.New("--rpcuser and --rpcpass go together"))
	}
	client, err := o.discover()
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

func (o *options) discover() (*rpc.Client, error) {
	if o.dataDir != "" {
		return rpc.Discover(o.dataDir)
	}
	for _, role := range []config.Role{config.Full, config.Light} {
		dir, err := config.DefaultDataDir(o.network, role)
		if err != nil {
			return nil, err
		}
		if client, err := rpc.Discover(dir); err == nil && (o.address == "" || o.address == client.Address) {
			return client, nil
		}
	}
	return nil, fmt.Errorf("found no running %s node; give --datadir, or --rpcconnect with --rpcuser and --rpcpass", o.network)
}
