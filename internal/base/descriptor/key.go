package descriptor

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
)

// A key is one public key or, with a wildcard, one for each index.
type key struct {
	origin   string // the fingerprint and path, if known
	public   []byte
	parent   *hdkeychain.ExtendedKey // of the wildcard's keys
	wildcard uint32                  // what it adds to an index
}

var keyOrigin = regexp.MustCompile(`^\[([[:xdigit:]]{8}(?:/\d+['h]?)*)\]`)

// errKey quotes nothing, since the text may be a private key with a typing mistake.
var errKey = errors.New("a key is not valid: give it in hexadecimal, in WIF or as an extended key of this network")

func (p *parser) key(text string, in place) (*key, error) {
	k := new(key)
	if origin := keyOrigin.FindStringSubmatch(text); origin != nil {
		k.origin, text = strings.ReplaceAll(strings.ToLower(origin[1]), "'", "h"), text[len(origin[0]):]
	}
	if data, err := hex.DecodeString(text); err == nil {
		if k.public = data; in == inTaproot && len(data) == compressedSize-1 {
			k.public = append([]byte{2}, data...)
		}
		if _, err := btcec.ParsePubKey(k.public); err != nil || k.public[0] > 4 {
			return nil, errKey
		}
	} else if wif, err := btcutil.DecodeWIF(text); err == nil && wif.IsForNet(p.params) {
		k.public = wif.SerializePubKey()
	} else if err := p.derive(k, strings.Split(text, "/")); err != nil {
		return nil, err
	}
	if len(k.public) == uncompressedSize && in >= inWitness {
		return nil, errors.New("uncompressed keys are not allowed with segwit")
	}
	return k, nil
}

// derive follows an extended key's path up to its end or its wildcard.
func (p *parser) derive(k *key, path []string) error {
	at, err := hdkeychain.NewKeyFromString(path[0])
	if err != nil || !at.IsForNet(p.params) {
		return errKey
	}
	if k.public, err = publicKey(at); err != nil {
		return err
	}
	if k.origin == "" {
		k.origin = hex.EncodeToString(address.Hash160(k.public)[:4])
	}
	for i, step := range path[1:] {
		var offset uint32
		if strings.HasSuffix(step, "'") || strings.HasSuffix(step, "h") {
			step, offset = step[:len(step)-1], hdkeychain.HardenedKeyStart
		}
		if step == "*" && i == len(path)-2 {
			k.parent, k.wildcard, p.ranged = at, offset, true
			return nil
		}
		index, err := strconv.ParseUint(step, 10, 31)
		if err != nil {
			return fmt.Errorf("key path value %q is not a number below 2³¹", step)
		}
		if at, err = at.Derive(uint32(index) + offset); err != nil {
			return err
		}
		k.origin += pathStep(uint32(index) + offset)
	}
	k.public, err = publicKey(at)
	return err
}

func publicKey(extended *hdkeychain.ExtendedKey) ([]byte, error) {
	public, err := extended.ECPubKey()
	if err != nil {
		return nil, err
	}
	return public.SerializeCompressed(), nil
}

func pathStep(index uint32) string {
	if index >= hdkeychain.HardenedKeyStart {
		return fmt.Sprintf("/%dh", index-hdkeychain.HardenedKeyStart)
	}
	return fmt.Sprint("/", index)
}

// at returns the key for an index, which has no wildcard.
func (k *key) at(index uint32) (key, error) {
	if k.parent == nil {
		return *k, nil
	}
	child, err := k.parent.Derive(index + k.wildcard)
	if err != nil {
		return key{}, err
	}
	public, err := publicKey(child)
	return key{origin: k.origin + pathStep(index+k.wildcard), public: public}, err
}

func (k key) text() string {
	if k.origin == "" {
		return hex.EncodeToString(k.public)
	}
	return fmt.Sprintf("[%s]%x", k.origin, k.public)
}
