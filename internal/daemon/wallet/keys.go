package wallet

import (
	"cmp"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A Kind is a type of address.
type Kind int

// The kinds.
const (
	Segwit  Kind = iota // P2WPKH
	Taproot             // key path only
)

// A Key can receive and spend.
type Key struct {
	Kind    Kind
	Address address.Address
	Script  []byte
	private *btcec.PrivateKey
}

// NewKey returns the key of one kind of address.
func NewKey(private *btcec.PrivateKey, kind Kind, params *chaincfg.Params) (*Key, error) {
	k := &Key{Kind: kind, private: private}
	var err error
	if kind == Taproot {
		k.Address, err = address.NewAddressTaproot(schnorr.SerializePubKey(txscript.ComputeTaprootKeyNoScript(private.PubKey())), params)
	} else {
		k.Address, err = address.NewAddressWitnessPubKeyHash(address.Hash160(private.PubKey().SerializeCompressed()), params)
	}
	if err != nil {
		return nil, err
	}
	k.Script, err = txscript.PayToAddrScript(k.Address)
	return k, err
}

// A Coin is an output that a Key can spend.
type Coin struct {
	Point wire.OutPoint
	Value int64
	Key   *Key
}

// Spend returns a signed transaction from coins to outputs.
func Spend(coins []Coin, outputs ...*wire.TxOut) (*wire.MsgTx, error) {
	tx := wire.NewMsgTx(2)
	tx.TxOut = outputs
	for _, coin := range coins {
		tx.AddTxIn(wire.NewTxIn(&coin.Point, nil, nil))
	}
	return tx, Sign(tx, coins)
}

// Sign signs every input of tx. coins[i] is what input i spends.
func Sign(tx *wire.MsgTx, coins []Coin) error {
	spent := txscript.NewMultiPrevOutFetcher(nil)
	for _, coin := range coins {
		spent.AddPrevOut(coin.Point, wire.NewTxOut(coin.Value, coin.Key.Script))
	}
	hashes := txscript.NewTxSigHashes(tx, spent)
	for i, coin := range coins {
		if err := coin.Key.sign(tx, hashes, i, coin.Value, txscript.SigHashDefault); err != nil {
			return err
		}
	}
	return nil
}

func (k *Key) sign(tx *wire.MsgTx, hashes *txscript.TxSigHashes, input int, value int64, hashType txscript.SigHashType) (err error) {
	if k.Kind == Taproot {
		tx.TxIn[input].Witness, err = txscript.TaprootWitnessSignature(tx, hashes, input, value, k.Script, hashType, k.private)
	} else {
		tx.TxIn[input].Witness, err = txscript.WitnessSignature(tx, hashes, input, value, k.Script, cmp.Or(hashType, txscript.SigHashAll), k.private, true)
	}
	return err
}
