package media

import (
	"bytes"
	"image"
	"image/png"
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func widePNG(t *testing.T) []byte {
	var file bytes.Buffer
	require.NoError(t, png.Encode(&file, image.NewGray(image.Rect(0, 0, 9000, 4))))
	return file.Bytes()
}

func TestDecodingWaitsForMemoryAndAnImageThatFitsDoesNot(t *testing.T) {
	file := widePNG(t)
	synctest.Test(t, func(t *testing.T) {
		release := reserve(100 * decodingBudget)
		_, _, err := Fit(file, Limits{Side: 9000, Bytes: 1 << 20})
		require.NoError(t, err)

		scaled := make(chan error, 1)
		go func() {
			_, _, err := Fit(file, Single)
			scaled <- err
		}()
		synctest.Wait()
		assert.Empty(t, scaled)
		release()
		assert.NoError(t, <-scaled)
	})
}

func TestTwoOfTheLargestImagesAreNeverDecodedTogether(t *testing.T) {
	assert.Greater(t, decodingBytes(Info{"image/png", 10_000, 10_000}, widePNG(t)), int64(decodingBudget/2))
}

func TestAGIFThatClaimsGigapixelsIsNotDecoded(t *testing.T) {
	file := []byte("GIF89a\xff\xff\xff\xff\x80\x00\x00\x00\x00\x00\xff\xff\xff,\x00\x00\x00\x00\xff\xff\xff\xff\x00\x02\x02D\x01")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, _, err := Fit(file, Single)
	runtime.ReadMemStats(&after)
	require.ErrorContains(t, err, "damaged")
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
}
