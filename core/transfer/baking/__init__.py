"""What a bake needs beside a renderer: texels, how far the scan is from each, and filling what it did not see."""
