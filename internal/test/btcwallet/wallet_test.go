package btcwallet

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil"
	"github.com/btcsuite/btcd/chaincfg"
	"github.com/btcsuite/btcd/txscript"
	"github.com/btcsuite/btcd/wire"
	"github.com/btcsuite/btcwallet/chain"
	"github.com/btcsuite/btcwallet/waddrmgr"
	"github.com/btcsuite/btcwallet/wallet"
	_ "github.com/btcsuite/btcwallet/walletdb/bdb" // the wallet's database
)

var (
	regtest = &chaincfg.RegressionNetParams

	// Anyone can spend what is paid to this address.
	anyone        = []byte{txscript.OP_TRUE}
	anyoneHash    = sha256.Sum256(anyone)
	anyoneAddress = must(btcutil.NewAddressWitnessScriptHash(anyoneHash[:], regtest))
	toAnyone      = must(txscript.PayToAddrScript(anyoneAddress))
)

func TestBtcwallet(t *testing.T) {
	n := startNode(t)
	must(n.GenerateToAddress(110, anyoneAddress, nil))
	conn := must(chain.NewBitcoindConn(&chain.BitcoindConfig{
		ChainParams: regtest, Host: n.address, User: user, Pass: password,
		PollingConfig: &chain.PollingConfig{BlockPollingInterval: 50 * time.Millisecond, TxPollingInterval: 50 * time.Millisecond},
	}))
	check(conn.Start())
	t.Cleanup(conn.Stop)
	backEnd := conn.NewBitcoindClient()
	check(backEnd.Start(t.Context()))
	t.Run("understands each rejection", func(t *testing.T) { rejections(t, n, backEnd) })
	t.Run("syncs and spends", func(t *testing.T) { payments(t, n, backEnd) })
}

func (n *node) coinbase(height int64) *wire.MsgTx {
	return must(n.GetBlock(must(n.GetBlockHash(height)))).Transactions[0]
}

// spend is replaceable, and splits an output evenly.
func spend(parent *wire.MsgTx, index uint32, fee int64, outputs int) *wire.MsgTx {
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: parent.TxHash(), Index: index}, Witness: wire.TxWitness{anyone}})
	for range outputs {
		tx.AddTxOut(wire.NewTxOut((parent.TxOut[index].Value-fee)/int64(outputs), toAnyone))
	}
	return tx
}

func payments(t *testing.T, n *node, backEnd *chain.BitcoindClient) {
	loader, phrase := wallet.NewLoader(regtest, t.TempDir(), true, time.Minute, 10), []byte("phrase")
	w := must(loader.CreateNewWallet(phrase, phrase, bytes.Repeat([]byte{7}, 32), time.Now().Add(-time.Hour)))
	t.Cleanup(func() { check(loader.UnloadWallet()) })
	w.SynchronizeRPC(backEnd)
	holds := func(confirmations int32, want btcutil.Amount) {
		t.Helper()
		eventually(t, "the wallet is at the tip with "+want.String(), func() bool {
			return w.ChainSynced() && w.Manager.SyncedTo().Hash == *must(n.GetBestBlockHash()) && must(w.CalculateBalance(confirmations)) == want
		})
	}
	holds(0, 0)

	gift := spend(n.coinbase(2), 0, 1e4, 1)
	gift.TxOut[0].PkScript = must(txscript.PayToAddrScript(must(w.NewAddress(0, waddrmgr.KeyScopeBIP0086))))
	balance := btcutil.Amount(gift.TxOut[0].Value)
	must(n.SendRawTransaction(gift, false))
	holds(0, balance)
	block := must(n.GenerateToAddress(1, anyoneAddress, nil))[0]
	holds(1, balance)
	check(n.InvalidateBlock(block))
	n.mineEmpty(2)
	holds(1, 0)
	must(n.GenerateToAddress(1, anyoneAddress, nil))
	holds(1, balance)

	check(w.Unlock(phrase, nil))
	paid := must(w.SendOutputs([]*wire.TxOut{wire.NewTxOut(1e8, toAnyone)}, nil, 0, 1, 5000, wallet.CoinSelectionLargest, ""))
	fee := must(btcutil.NewAmount(must(n.GetMempoolEntry(paid.TxID())).Fees.Base))
	if spender, found := backEnd.LookupInputMempoolSpend(paid.TxIn[0].PreviousOutPoint); !found || spender != paid.TxHash() {
		t.Errorf("the coin is spent by %v", spender)
	}
	check(w.PublishTransaction(paid, "")) // in the mempool already
	must(n.GenerateToAddress(1, anyoneAddress, nil))
	holds(1, balance-1e8-fee)
}

func rejections(t *testing.T, n *node, backEnd *chain.BitcoindClient) {
	send := func(tx *wire.MsgTx) *wire.MsgTx {
		must(backEnd.SendRawTransaction(tx, false))
		return tx
	}
	root := send(spend(n.coinbase(1), 0, 1000, 4))
	must(n.GenerateToAddress(1, anyoneAddress, nil))
	final := spend(root, 0, 1000, 1)
	final.TxIn[0].Sequence = wire.MaxTxInSequenceNum
	send(final)
	replaceable, fertile := send(spend(root, 1, 1000, 1)), send(spend(root, 3, 1e4, 100))
	for i := range fertile.TxOut {
		send(spend(fertile, uint32(i), 1000, 1))
	}
	changed := func(change func(*wire.MsgTx)) *wire.MsgTx {
		tx := spend(root, 2, 1e4, 1)
		change(tx)
		return tx
	}
	paying := func(value int64, scripts ...[]byte) *wire.MsgTx {
		return changed(func(tx *wire.MsgTx) {
			for _, script := range scripts {
				tx.AddTxOut(wire.NewTxOut(value, script))
			}
		})
	}
	replacing := func(other *wire.MsgTx) *wire.MsgTx {
		tx := spend(root, 1, 1e5, 1)
		tx.TxOut[0].Value += other.TxOut[0].Value
		tx.AddTxIn(spend(other, 0, 0, 1).TxIn[0])
		return tx
	}
	nullData := []byte{txscript.OP_RETURN}
	for _, c := range []struct {
		tx   *wire.MsgTx
		want []error // of sendrawtransaction and, if that differs, of testmempoolaccept
	}{
		{root, []error{chain.ErrTxAlreadyConfirmed, chain.ErrTxAlreadyKnown}},
		{final, []error{nil, chain.ErrTxAlreadyInMempool}},
		{spend(spend(root, 2, 0, 1), 0, 1000, 1), []error{chain.ErrMissingInputsOrSpent, chain.ErrMissingInputs}},
		{spend(root, 2, 1e8, 1), []error{chain.ErrUndefined, chain.ErrMaxFeeExceeded}}, // btcwallet lacks Core's words for the first
		{spend(root, 0, 5000, 1), []error{chain.ErrMempoolConflict}},
		{spend(root, 1, 1001, 1), []error{chain.ErrInsufficientFee}},
		{spend(root, 3, 5e5, 1), []error{chain.ErrTooManyReplacements}},
		{replacing(final), []error{chain.ErrReplacementAddsUnconfirmed}},
		{replacing(replaceable), []error{chain.ErrConflictingTx}},
		{spend(root, 2, 10, 1), []error{chain.ErrMinRelayFeeNotMet}},
		{spend(root, 2, -1, 1), []error{chain.ErrBelowOutValue}},
		{spend(n.coinbase(100), 0, 1000, 1), []error{chain.ErrCoinbaseTx}},
		{spend(root, 2, 1e6, 2400), []error{chain.ErrTxTooLarge}},
		{paying(-1, toAnyone), []error{chain.ErrNegativeOutput}},
		{paying(22e14, toAnyone), []error{chain.ErrLargeOutput}},
		{paying(21e14, toAnyone), []error{chain.ErrLargeTotalOutput}},
		{paying(1, toAnyone), []error{chain.ErrDust}},
		{paying(1000, anyone), []error{chain.ErrNonStandardScript}},
		{paying(0, nullData, nullData), []error{chain.ErrMultiOpReturn}},
		{changed(func(tx *wire.MsgTx) { tx.TxOut[0] = wire.NewTxOut(0, nullData) }), []error{chain.ErrTxTooSmall}},
		{changed(func(tx *wire.MsgTx) { tx.TxOut = nil }), []error{chain.ErrEmptyOutput}},
		{changed(func(tx *wire.MsgTx) { tx.TxIn = slices.Repeat(tx.TxIn, 2) }), []error{chain.ErrDuplicateInput}},
		{changed(func(tx *wire.MsgTx) {
			tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Index: wire.MaxPrevOutIndex}})
		}), []error{chain.ErrEmptyPrevOut}},
		{changed(func(tx *wire.MsgTx) { tx.Version = 4 }), []error{chain.ErrNonStandardVersion}},
		{changed(func(tx *wire.MsgTx) { tx.LockTime = 999 }), []error{chain.ErrNonFinal}},
		{changed(func(tx *wire.MsgTx) { tx.TxIn[0].Sequence = 5 }), []error{chain.ErrNonBIP68Final}},
		{changed(func(tx *wire.MsgTx) { tx.TxIn[0].SignatureScript = []byte{txscript.OP_NOP} }), []error{chain.ErrScriptSigNotPushOnly}},
		{changed(func(tx *wire.MsgTx) { tx.TxIn[0].SignatureScript = make([]byte, 1651) }), []error{chain.ErrScriptSigSize}},
		{changed(func(tx *wire.MsgTx) { tx.TxIn[0].Witness[0] = []byte{0} }), []error{chain.ErrScriptVerifyFlag}},
	} {
		if _, err := backEnd.SendRawTransaction(c.tx, false); !errors.Is(err, c.want[0]) {
			t.Errorf("sent: %v, want %v", err, c.want[0])
		}
		result, want := must(backEnd.TestMempoolAccept([]*wire.MsgTx{c.tx}, 0.1))[0], c.want[len(c.want)-1]
		if err := backEnd.MapRPCErr(errors.New(result.RejectReason)); result.Allowed || !errors.Is(err, want) {
			t.Errorf("tested: %q, want %v", result.RejectReason, want)
		}
	}
	// A burn is refused only for a caller who gives a limit, which btcwallet does not.
	var burn bytes.Buffer
	check(paying(1000, nullData).Serialize(&burn))
	params := []json.RawMessage{fmt.Appendf(nil, `"%x"`, burn.Bytes()), []byte("0.1"), []byte("0")}
	if _, err := n.RawRequest("sendrawtransaction", params); err == nil || !errors.Is(backEnd.MapRPCErr(err), chain.ErrMaxBurnExceeded) {
		t.Errorf("a burn: %v", err)
	}
	if result := must(backEnd.TestMempoolAccept([]*wire.MsgTx{paying(0)}, 0.1))[0]; !result.Allowed || result.Fees.Base != 0.0001 {
		t.Errorf("the transaction that the others spoil: %+v", result)
	}
}
