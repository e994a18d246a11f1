package node_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/node"
)

// A light node inside a program, which follows one address.
func Example() {
	settings := config.Defaults(config.Light)
	settings.DataDir, settings.RPCListen = "wallet-data", ""
	settings.Connect = os.Args[2:] // full nodes' addresses, from their getnodeinfo
	address, err := settings.Network.ParseAddress(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	script, err := txscript.PayToAddrScript(address)
	if err != nil {
		log.Fatal(err)
	}

	ctx := context.Background()
	n, err := node.Start(ctx, settings, nil)
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		for event := range n.Events(ctx) {
			fmt.Println(event.Kind, event.Height, event.Status)
		}
	}()
	for history, err := range n.Watch(ctx, script) {
		fmt.Println(len(history), "transactions", err)
	}
	n.Stop()
	if err := n.Wait(); err != nil {
		log.Fatal(err)
	}
}
