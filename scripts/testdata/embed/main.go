// Command embed is what check-install.sh builds as a module of its own. It embeds a light node,
// waits for a payment to a script that anyone can spend, and spends it.
package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log"
	"os"
	"slices"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/node"
)

func main() {
	if err := run(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func run(dir, peer string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	settings := config.Defaults(config.Light)
	settings.DataDir, settings.Connect, settings.RPCListen = dir, []string{peer}, ""
	n, err := node.Start(ctx, settings, nil)
	if err != nil {
		return err
	}
	for event := range n.Events(ctx) {
		if event.Kind == node.EventTip && event.Height > 100 {
			fmt.Println("accepted block", event.Height)
			break
		}
	}
	anyone := []byte{txscript.OP_TRUE}
	sum := sha256.Sum256(anyone)
	script := append([]byte{txscript.OP_0, txscript.OP_DATA_32}, sum[:]...)
	for history, err := range n.Watch(ctx, script) {
		if err != nil {
			return err
		} else if len(history) == 2 {
			fmt.Println("sent", history[1].Tx.TxHash())
			n.Stop()
		} else if len(history) == 1 {
			paid := history[0].Tx
			index := slices.IndexFunc(paid.TxOut, func(out *wire.TxOut) bool { return slices.Equal(out.PkScript, script) })
			tx := wire.NewMsgTx(2)
			tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: paid.TxHash(), Index: uint32(index)}, nil, wire.TxWitness{anyone}))
			tx.AddTxOut(wire.NewTxOut(paid.TxOut[index].Value-1000, script))
			if err := n.Send(ctx, tx); err != nil {
				return err
			}
		}
	}
	return n.Wait()
}
