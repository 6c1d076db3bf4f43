package block

import (
	"encoding/base64"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBase64IsTheStandardLibrarys(t *testing.T) {
	data := make([]byte, 7000)
	_, err := rand.NewChaCha8([32]byte{}).Read(data)
	require.NoError(t, err)
	for n := range data {
		require.Equal(t, "<"+base64.StdEncoding.EncodeToString(data[:n])+">", string(encloseBase64("<", data[:n], ">")))
	}
}
