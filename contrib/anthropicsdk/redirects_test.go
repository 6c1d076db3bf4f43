package anthropicsdk

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRedirectGuardSurvivesARenameInTheSDK(t *testing.T) {
	type renamed struct {
		spare  *http.Client
		Sender *http.Client
	}
	users := &http.Client{Timeout: time.Hour}
	config := renamed{spare: users, Sender: users}
	require.NoError(t, redirectGuard[renamed]{}.Apply(&config))
	assert.ErrorIs(t, config.Sender.CheckRedirect(nil, nil), http.ErrUseLastResponse)
	assert.Equal(t, time.Hour, config.Sender.Timeout)
	assert.Nil(t, users.CheckRedirect, "the user's own client is left as it was")
}

func TestRedirectGuardFailsIfItFindsNoClient(t *testing.T) {
	type reshaped struct{ Sender http.RoundTripper }
	assert.ErrorContains(t, redirectGuard[reshaped]{}.Apply(new(reshaped)), "this version of the SDK")
}
